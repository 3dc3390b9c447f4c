"""The menu, the panel and the manual of the desktop. Nothing else imports this package."""
