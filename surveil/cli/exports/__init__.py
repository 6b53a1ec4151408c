"""Results as files for spreadsheets and maps."""
