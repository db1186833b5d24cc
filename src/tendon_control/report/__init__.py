"""Run folders: the log, the recording, the HTML report and the browser view."""
