"""The basics that every layer uses: errors, times, decimal arithmetic, field types and format numbers."""
