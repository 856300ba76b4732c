"""Development tools. They are in neither the extension nor the pip package."""
