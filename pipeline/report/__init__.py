"""The parts of a report: tables, charts, pictures, the HTML page and CSV files."""
