"""Judge a run against what its file asked, and say in a sentence what came of it."""
