"""What a sweep shows: its charts, its printed summary, and its page."""
