"""The `broker` table of a FIX session. A broker's dialect is data: tables of extra tags."""

import re
from typing import Annotated, Final, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fivezone.adapters.fix.tags import Tag
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND

VARIABLE: Final = re.compile(r"\$([A-Z_][A-Z0-9_]*)")
_SECRETS: Final = {Tag.Password, Tag.NewPassword, Tag.RawData}
# A dialect that set one of these would break the session, or change what is traded.
_RESERVED: Final = {
    *(Tag.BeginString, Tag.BodyLength, Tag.CheckSum, Tag.MsgType, Tag.MsgSeqNum, Tag.SendingTime),
    *(Tag.SenderCompID, Tag.TargetCompID, Tag.PossDupFlag, Tag.PossResend, Tag.OrigSendingTime),
    *(Tag.HeartBtInt, Tag.ResetSeqNumFlag, Tag.RawDataLength, Tag.Account),
    *(Tag.ClOrdID, Tag.OrigClOrdID, Tag.OrderQty, Tag.Price, Tag.ExpireTime),
    *(Tag.Side, Tag.Symbol, Tag.OrdType, Tag.TimeInForce),
}


def is_sendable(text: str) -> bool:
    return text.isascii() and text.isprintable() and 0 < len(text) <= 1024


def _text(value: object) -> object:
    """TOML and --set read 12345 as a number."""
    text = str(value) if type(value) is int else value
    if not (isinstance(text, str) and is_sendable(text)):
        raise ValueError('write 1 to 1,024 printable ASCII characters in quotes, such as "Y"')
    return text


Text = Annotated[str, BeforeValidator(_text)]


def _allowing(*allowed: Tag) -> AfterValidator:
    def check(table: dict[str, str]) -> dict[str, str]:
        for key, value in table.items():
            if not re.fullmatch(r"[1-9][0-9]{0,8}", key):
                raise ValueError(f'{key!r} is not the number of a tag; write it as in {{100 = "XNYS"}}')
            if int(key) in _RESERVED.difference(allowed):
                raise ValueError(f"tag {key} ({Tag(int(key)).name}) is set by fivezone; leave it out")
            if int(key) in _SECRETS and not VARIABLE.fullmatch(value):
                raise ValueError(f'tag {key} is a secret; name its variable, as in "$FIX_PASSWORD"')
        return table

    return AfterValidator(check)


Table = Annotated[dict[str, Text], _allowing()]
KindTable = Annotated[dict[str, Text], _allowing(Tag.OrdType, Tag.TimeInForce)]


class Tags(Settings):
    header: Table = Field(default={}, description='Tags for every message\'s header, such as {57 = "DESK"}.')
    logon: Table = Field(
        default={},
        description='Tags for the logon, such as {553 = "me", 554 = "$FIX_PASSWORD"}. Here and in header, '
        "$NAME is read from the environment.",
    )
    order: Table = Field(default={}, description='Tags for each order and replace, such as {100 = "XNYS"}.')
    cancel: Table = Field(default={}, description="Tags for each cancel.")
    post_only: KindTable = Field(
        default={},
        description='What makes an order post-only, such as {18 = "6"}. Unset: the counterpart has no such '
        "orders.",
    )
    short_sale: Annotated[dict[str, Text], _allowing(Tag.Side)] = Field(
        default={},
        description='What marks a sale of more than is held, such as {54 = "5", 114 = "N"}. Unset: it is a '
        "plain sale.",
    )
    at_close: KindTable = Field(
        default={}, description="What puts an order in the closing auction. Unset: the version's own way."
    )
    symbols: dict[str, Annotated[dict[str, Text], _allowing(Tag.Symbol)]] = Field(
        default={},
        description='What names each symbol, such as {ESZ6 = {55 = "ES", 167 = "FUT", 200 = "202612"}}. '
        "Unset: tag 55 alone.",
    )


class FixOptions(Settings):
    host: str = Field(min_length=1, description="The counterpart's host name or address.")
    port: int = Field(ge=1, le=65535, description="The counterpart's port.")
    version: Literal["FIX.4.2", "FIX.4.4"] = Field(default="FIX.4.4", description="FIX.4.2 or FIX.4.4.")
    sender: Text = Field(description="Your CompID.")
    target: Text = Field(description="The counterpart's CompID.")
    sandbox: bool = Field(default=False, description="The session is a test one, and trades no real money.")
    real_money: bool = Field(
        default=False, description="Trade real money. It needs the --real-money flag too."
    )
    account: Text | None = Field(default=None, description="The account, for tag 1.")
    tls: bool | None = Field(
        default=None,
        description="Encrypt the connection, and check the counterpart's certificate and name. Unset: on, "
        "unless the host is this machine and no certificate file is given.",
    )
    ca_file: str | None = Field(
        default=None, description="A file of the certificate authorities to trust. Unset: the system's."
    )
    cert_file: str | None = Field(
        default=None, description="A file with your client certificate, if the counterpart asks for one."
    )
    key_file: str | None = Field(
        default=None, description="A file with that certificate's private key, unless cert_file holds it."
    )
    heartbeat: Duration = Field(
        default=30 * SECOND, ge=SECOND, le=HOUR, description="The heartbeat interval, in whole seconds."
    )
    reset_on_logon: bool = Field(
        default=False,
        description="Start the sequence numbers from 1 at each logon. Missed fills cannot then be resent.",
    )
    cancel_after: Duration = Field(
        default=5 * MINUTE,
        le=DAY,
        description="A resting order expires at the counterpart after this long, so that a dead daemon "
        'leaves none for longer. "0s" sends it as a day order.',
    )
    day_orders_only: bool = Field(
        default=False, description="The counterpart takes neither an expiry nor immediate-or-cancel."
    )
    amends: bool = Field(
        default=False,
        description="Change resting orders by replace. Only for a counterpart that takes OrderQty as the new "
        "total, fills included.",
    )
    original_id: Literal["last", "first"] = Field(
        default="last", description='Which of an order\'s ids a cancel or replace names: "last" or "first".'
    )
    auction_cutoff: Duration = Field(
        default=0,
        description='How long before the close the closing auction takes its last order, such as "10m".'
        " 0 sends none.",
    )
    requests_per_minute: int = Field(
        default=0, ge=0, description="The most orders, replaces and cancels a minute. 0 is no limit."
    )
    ask_positions: bool = Field(
        default=False,
        description="Ask the counterpart for positions, in FIX 4.4. Otherwise they are counted from the "
        "session's fills.",
    )
    held: dict[str, Annotated[float, Field(ge=-1e15, le=1e15)]] = Field(
        default={},
        description="What the account holds apart from those fills, such as {BAC = 500}.",
    )
    tags: Tags = Field(default_factory=Tags, description="The counterpart's dialect.")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.sandbox and self.real_money:
            raise ValueError("a sandbox trades no real money; leave out sandbox or real_money")
        if 0 < self.cancel_after < SECOND:
            raise ValueError('cancel_after must be at least "1s", or "0s" for no expiry')
        if self.heartbeat % SECOND:
            raise ValueError('heartbeat must be whole seconds, such as "30s"')
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("certificate files are given but TLS is off; set broker.tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.ask_positions and not (self.version == "FIX.4.4" and self.account):
            raise ValueError("ask_positions needs FIX.4.4 and broker.account")
        if self.ask_positions and self.held:
            raise ValueError("with ask_positions the counterpart says what is held; leave out held")
        return self
