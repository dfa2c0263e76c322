"""An inbox of conjunction data messages, as the events that they are about."""
