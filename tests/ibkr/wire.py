"""The gateway's messages at server version 178, as lists of fields."""

import struct
from collections import defaultdict

VERSION = 178
UNSET = "1.7976931348623157E308"

# A number stands for that many empty fields, and "=0" for a count or a flag that is 0.
_CONTRACT = "con_id symbol sec_type expiry =0 1 multiplier exchange currency local_symbol trading_class"
_TERMS = "action quantity order_type lmt_price 1 tif 1 account 1 =0 ref"
_LAYOUTS = {
    "order_status": (
        3,
        "order_id status filled remaining avg_fill_price perm_id =0 last_fill_price client_id 2",
    ),
    "api_error": (4, "=2 req_id code message 1"),
    "open_order": (
        5,
        f"order_id {_CONTRACT} {_TERMS} client_id perm_id 9 good_till 27 7 =0 =0 =0 3 1 4 =0 1 1 "
        "what_if status 3 margin_change 2 3 5 2 =0 16 3 5",
    ),
    "update_account_value": (6, "=2 key value currency account"),
    "update_portfolio": (7, f"=8 {_CONTRACT} position =0 =0 =0 unrealized_pnl =0 account"),
    "next_valid_id": (9, "=1 order_id"),
    "contract_details": (
        10,
        "req_id symbol sec_type last_trade =0 1 exchange currency local_symbol 1 trading_class "
        "con_id min_tick multiplier order_types exchanges magnifier =0 long_name primary_exchange 4 zone "
        "trading_hours liquid_hours 2 =0 3 rules 2 min_size size_step size_step",
    ),
    "execution_detail": (
        11,
        f"req_id order_id {_CONTRACT} exec_id time account exchange side shares price perm_id client_id "
        "liquidation cum_qty 1 ref 3 liquidity =0",
    ),
    "managed_accounts": (15, "=1 accounts"),
    "tick_price": (1, "=6 req_id field price size =0"),
    "tick_size": (2, "=6 req_id field size"),
    "tick_generic": (45, "=6 req_id field value"),
    "tick_string": (46, "=6 req_id field value"),
    "current_time": (49, "=1 time"),
    "contract_details_end": (52, "=1 req_id"),
    "open_order_end": (53, "=1"),
    "account_download_end": (54, "=1 account"),
    "executions_end": (55, "=1 req_id"),
    "market_data_type": (58, "=1 req_id data_type"),
    "commission_report": (59, "=1 exec_id commission currency realized_pnl 2"),
    "position": (61, f"=3 account {_CONTRACT} position avg_cost"),
    "position_end": (62, "=1"),
    "market_rule": (93, "market_rule_id count increments"),
    "completed_order": (
        101,
        f"{_CONTRACT} {_TERMS} perm_id 8 good_till 21 5 =0 =0 =0 3 1 3 =0 1 1 status 2 =0 6 filled 7 why 5",
    ),
    "completed_order_end": (102, ""),
}
_ASKED = "con_id symbol sec_type 4 exchange primary_exchange currency local_symbol 1"
_REQUESTS = {
    1: ("req_quote", f"1 req_id {_ASKED} 1 generic_ticks snapshot"),
    2: ("cancel_quote", "1 req_id"),
    3: (
        "place_order",
        f"order_id {_ASKED} 2 action quantity order_type lmt_price 1 tif 1 account 2 ref transmit 5 "
        "outside_rth 4 good_till 45 what_if",
    ),
    4: ("cancel_order", "1 order_id"),
    6: ("req_account_updates", "1 subscribe account"),
    7: ("req_executions", "1 req_id client_id account time"),
    8: ("req_ids", ""),
    9: ("req_contract_details", f"1 req_id {_ASKED}"),
    16: ("req_open_orders", ""),
    49: ("req_current_time", ""),
    59: ("req_market_data_type", "1 data_type"),
    61: ("req_positions", ""),
    71: ("start_api", "1 client_id"),
    91: ("req_market_rule", "market_rule_id"),
    99: ("req_completed_orders", ""),
}


def _names(layout):
    return [name for word in layout.split() for name in ([""] * int(word) if word.isdigit() else [word])]


def frame(*fields):
    body = "".join(f"{field}\0" for field in fields).encode()
    return struct.pack(">I", len(body)) + body


def encode(kind, values):
    number, layout = _LAYOUTS[kind]
    values = defaultdict(str, values)
    return frame(number, *(name[1:] if name.startswith("=") else values[name] for name in _names(layout)))


async def read_frame(reader):
    (length,) = struct.unpack(">I", await reader.readexactly(4))
    return (await reader.readexactly(length)).decode().split("\0")


def decode(fields):
    """Raises KeyError for a request that the adapter should never make, such as a global cancel."""
    kind, layout = _REQUESTS[int(fields[0])]
    return kind, {name: field for name, field in zip(_names(layout), fields[1:], strict=False) if name}
