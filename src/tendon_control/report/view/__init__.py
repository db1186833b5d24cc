"""The 3-D page in the browser: live during a run, or playing a run folder back."""
