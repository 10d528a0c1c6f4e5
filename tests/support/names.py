"""File names that a page, a spreadsheet or a terminal would obey if they were not kept as text."""

HOSTILE_NAMES = (
    "grey/<script>document.title='taken'</script>.png",
    "grey/<img src=x onerror=document.title='taken'>.png",
    "=cmd().png",
    "grey/[red]\x1b[31m\n$x^$.png",
    "grey/caf\udce9.png",
)
