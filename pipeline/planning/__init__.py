"""What the commands that go over a dataset share: walking the source, and cutting work into tasks."""
