"""Model archives, the bundled models, and what is derived from them and cached."""
