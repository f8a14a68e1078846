"""What a user sees: tables, pandas frames and progress bars."""
