"""End-of-day capture: each close with its compositions, as files in a folder, on S3 or over SFTP."""
