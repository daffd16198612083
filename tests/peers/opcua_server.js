// A node-opcua server on loopback. Its argument is a JSON file of settings, and each input line sets tags.
const fs = require("fs");
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const folder = path.dirname(process.argv[2]);
const settings = JSON.parse(fs.readFileSync(process.argv[2], "utf8"));

async function main() {
  const store = (name) => new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
  const serverCertificateManager = store("pki");
  await serverCertificateManager.initialize();
  await serverCertificateManager.trustCertificate(fs.readFileSync(settings.trusted));
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: settings.port,
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverCertificateManager,
    userCertificateManager: store("users"),
    securityPolicies: ["None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
      (name) => ua.SecurityPolicy[name],
    ),
    userManager: { isValidUser: (name, password) => settings.users[name] === password },
    serverCapabilities: { operationLimits: { maxMonitoredItemsPerCall: 10, maxNodesPerRead: 10 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  settings.earlier_namespaces.forEach((uri) => space.registerNamespace(uri));
  const namespace = space.registerNamespace("urn:plant");
  const plant = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "Plant" });

  function write(values, time, status) {
    for (const [tag, value] of Object.entries(values)) {
      let node = namespace.findNode(`s=${tag}`);
      if (!node) {
        node = namespace.addVariable({ componentOf: plant, nodeId: `s=${tag}`, browseName: tag, dataType: "Double" });
        space.installHistoricalDataNode(node);
      }
      const stamp = time === "now" ? new Date() : new Date(1000 * time);
      node.setValueFromSource({ dataType: ua.DataType.Double, value }, ua.StatusCodes[status], stamp);
    }
  }

  write(settings.values, "now", "Good");
  await server.start();
  for await (const line of readline.createInterface({ input: process.stdin })) {
    write(...JSON.parse(line));
    console.log("written");
  }
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
