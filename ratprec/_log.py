"""Where the library says what it decided, and why."""

import logging

logger = logging.getLogger("ratprec")
