"""Keeps an import path of release 0.1 working. Import from `tendon_control` itself."""
