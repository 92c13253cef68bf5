"""The client's side of TLS, from the certificate files of a table of the configuration."""

import ssl

from fivezone.engine.errors import InputError


def client_context(
    table: str, ca_file: str | None, cert_file: str | None, key_file: str | None
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{table}.ca_file: {ca_file} cannot be read as PEM: {error}") from None
    if cert_file:
        try:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            raise InputError(
                f"{table}.cert_file and {table}.key_file must hold a PEM certificate and its plain key:"
                f" {error}"
            ) from None
    return context
