import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";

export interface Origin {
  url: string;
  close(): void;
}

export const ANSWER_BODY = JSON.stringify({ id: 42, status: "shipped" });
const ANSWER = `HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: ${ANSWER_BODY.length}\r\n\r\n${ANSWER_BODY}`;

/** Answers every request without parsing it, so that it is never the bottleneck. */
export async function startOrigin(): Promise<Origin> {
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on("error", () => socket.destroy());
    // No request has a body, and none is pipelined.
    socket.on("data", (chunk: Buffer) => chunk.subarray(-4).includes("\r\n\r\n") && socket.write(ANSWER));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, close: () => server.close() };
}
