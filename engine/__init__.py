"""The engine. docs/design.md follows a tick through it, file by file.

The modules here are the words that every room shares. The rooms, each of which may import only
those after it, are `runtime`, `core`, `orders`, `risk`, `account` and `market`.
"""
