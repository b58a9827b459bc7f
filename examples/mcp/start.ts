import { Failure } from "../../src/cli/failure.ts";
import { start } from "../../src/cli/start/start.ts";
import { startMcpServer } from "./server.ts";

// Runs the MCP server, and in front of it the gateway that the wrangler.toml beside this file describes.

const port = Number(process.env.PORT || 8787);
const { url, server } = await startMcpServer();
console.log(`Once the gateway is running, point an MCP client at http://localhost:${port}/mcp\n`);
process.chdir(import.meta.dirname);
try {
  await start({ port, origin: url });
} catch (error) {
  if (!(error instanceof Failure)) throw error;
  console.error(error.message);
  process.exitCode = 1;
} finally {
  server.close().closeAllConnections();
}
