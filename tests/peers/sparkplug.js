// Reads a JSON list: payloads are encoded to base64 by sparkplug-payload, and base64 texts are decoded.
const codec = require("sparkplug-payload").get("spBv1.0");

const convert = (item) =>
  typeof item === "string"
    ? codec.decodePayload(Buffer.from(item, "base64"))
    : Buffer.from(codec.encodePayload(item)).toString("base64");

console.log(JSON.stringify(JSON.parse(require("fs").readFileSync(0, "utf8")).map(convert)));
