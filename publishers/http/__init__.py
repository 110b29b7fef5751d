"""Everything on the HTTP port: REST, websocket, server-sent events, operations and the dashboard."""
