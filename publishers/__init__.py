"""The ways out: websocket, HTTP, FIX, webhooks, close files and the dashboard."""
