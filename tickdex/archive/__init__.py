"""Everything the log has ever held, as Parquet in a folder or an S3-compatible store."""
