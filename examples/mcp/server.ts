import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { createMcpHandler, McpServer, requireScopes } from "@modelcontextprotocol/server";
import * as z from "zod";

// An MCP server that keeps each person's notes. It never sees a token: the gateway says who is calling.

const notes = new Map<string, string[]>();

function toolsFor(person: string): McpServer {
  const server = new McpServer({ name: "notes", version: "1.0.0" });
  const own = notes.get(person) ?? [];
  notes.set(person, own);

  server.registerTool("list_notes", { description: "List your notes" }, () => ({
    content: [{ type: "text", text: own.join("\n") || "You have no notes." }],
  }));
  server.registerTool(
    "add_note",
    {
      description: "Add a note",
      inputSchema: z.object({ text: z.string().max(1000) }),
      // A caller without this scope gets a 403 that names it, and its client then asks the person for more.
      scopeChallenge: requireScopes("notes:read", "notes:write"),
    },
    ({ text }) => ({ content: [{ type: "text", text: `You now have ${own.push(text)}.` }] }),
  );
  return server;
}

const handler = createMcpHandler(({ authInfo }) => toolsFor(String(authInfo?.extra?.person)));

/** These headers can be believed only where nothing but the gateway can reach this server. */
async function answer(request: Request): Promise<Response> {
  if (new URL(request.url).pathname !== "/mcp") return new Response("The MCP server is at /mcp.\n");
  const told = (name: string): string => request.headers.get(`x-gatehouse-${name}`) ?? "";
  if (!told("subject")) return new Response("Call this server through the gateway.\n", { status: 403 });
  const person = `${told("issuer")} ${told("subject")}`;
  const authInfo = {
    token: "",
    clientId: told("client"),
    scopes: told("scopes").split(" "),
    extra: { person },
  };
  return handler.fetch(request, { authInfo });
}

async function serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
  const { method = "GET", url, headersDistinct } = incoming;
  const headers = Object.entries(headersDistinct).map(([name, values]): [string, string] => [
    name,
    String(values),
  ]);
  const body = method === "POST" ? new Uint8Array(await buffer(incoming)) : null;
  const response = await answer(new Request(`http://127.0.0.1${url}`, { method, headers, body }));
  outgoing.writeHead(response.status, Object.fromEntries(response.headers)).flushHeaders();
  await pipeline(Readable.from(response.body ?? []), outgoing);
}

/** Listens on a free port of the loopback address. */
export async function startMcpServer(): Promise<{ url: string; server: Server }> {
  const server = createServer((incoming, outgoing) =>
    serve(incoming, outgoing).catch(() => outgoing.destroy()),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = server.address();
  return { url: `http://127.0.0.1:${typeof address === "object" && address?.port}`, server };
}
