"""How the judges object."""


class BrokenRuleError(Exception):
    pass


def require(condition, rule, *evidence):
    if not condition:
        raise BrokenRuleError(f"{rule}: {', '.join(map(str, evidence))}" if evidence else rule)
