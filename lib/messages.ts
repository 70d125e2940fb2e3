// Every protobuf message. `export *` would compile to a getter, and so to a call for each use of an enum.
import messages = require('./generated/messages');

export = messages;
