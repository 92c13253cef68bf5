from tests.report.browser import browser, page

__all__ = ["browser", "page"]
