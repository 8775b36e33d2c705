"""The engine to play with: one page whose scripts run the gates of the engine's circuit."""
