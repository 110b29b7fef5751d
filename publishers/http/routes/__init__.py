"""The handlers of the HTTP routes. `route_table` lists them all."""
