"""The rules of comments: who may write and change one, its Markdown, and its mentions."""
