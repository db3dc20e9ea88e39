"""Sheets to file and labels to stick on, as PDF or as one self-contained HTML file."""
