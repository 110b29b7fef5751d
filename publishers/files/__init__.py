"""Close files: each close and its compositions, written to a folder, to S3 or over SFTP."""
