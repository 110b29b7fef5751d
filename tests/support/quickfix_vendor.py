"""A QuickFIX initiator that sends the lines of stdin, and prints what passes its validation."""

import json
import os
import sys
from pathlib import Path

import quickfix as fix

SETTINGS = """
[DEFAULT]
ReconnectInterval=1
FileStorePath={folder}/quickfix
[SESSION]
ConnectionType=initiator
BeginString=FIX.4.4
SenderCompID=VENDOR
TargetCompID=TICKDEX
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
HeartBtInt=30
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
UseDataDictionary=Y
DataDictionary={dictionary}
ValidateLengthAndChecksum=Y
ValidateFieldsOutOfOrder=Y
ValidateFieldsHaveValues=Y
ValidateUserDefinedFields=Y
"""


def tell(event, message=None):
    text = message.toString().replace("\x01", "|") if message else ""
    os.write(1, json.dumps([event, text]).encode() + b"\n")


class Vendor(fix.Application):
    def __init__(self, key, words):
        super().__init__()
        self.key, self.words = key, words

    def onCreate(self, session):
        self.session = fix.SessionID("FIX.4.4", "VENDOR", "TICKDEX")

    def onLogon(self, session):
        tell("logon")

    def onLogout(self, session):
        pass

    def toAdmin(self, message, session):
        if self.key and message.getHeader().getField(35) == "A":
            message.setField(554, self.key)
        tell("sent", message)

    def toApp(self, message, session):
        tell("sent", message)

    def fromAdmin(self, message, session):
        tell("admin", message)

    def fromApp(self, message, session):
        # By itself QuickFIX checks no values inside repeating groups.
        for tag, _, value in (pair.partition("=") for pair in message.toString().split("\x01")[:-1]):
            if self.words.hasFieldValue(int(tag)) and not self.words.isFieldValue(int(tag), value):
                raise fix.IncorrectTagValue(int(tag))
        tell("data", message)


def main(port, folder, dictionary, key):
    path = Path(folder) / "quickfix.cfg"
    path.write_text(SETTINGS.format(port=port, folder=folder, dictionary=dictionary))
    settings, words = fix.SessionSettings(str(path)), fix.DataDictionary(dictionary)
    vendor = Vendor(key, words)
    store = fix.FileStoreFactory(settings)
    initiator = fix.ThreadedSocketInitiator(vendor, store, settings)  # The other does not reconnect.
    initiator.start()
    for line in sys.stdin:
        text = f"8=FIX.4.4|9=0|{line.strip()}10=000|".replace("|", "\x01")
        fix.Session.sendToTarget(fix.Message(text, words, False), vendor.session)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
