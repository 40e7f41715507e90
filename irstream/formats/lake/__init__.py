"""What Delta Lake and Iceberg share: a log that says which Parquet files are the table."""
