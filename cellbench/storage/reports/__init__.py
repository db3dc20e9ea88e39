"""Reports and labels, as PDF or as one self-contained HTML file."""
