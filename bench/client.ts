import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { ANSWER_BODY } from "./origin.ts";

/** workerd closes a connection that has been idle for five seconds. */
const LONGEST_IDLE = 3000;

/** Open connections to one URL. It writes bytes and barely reads them, so it needs far less CPU than what it loads. */
export class Client {
  readonly #url: URL;
  readonly #head: string;
  readonly #connections: number;
  #sockets: Socket[] = [];
  #usedAt = -Infinity;

  constructor(address: string, connections: number, headers: string[] = []) {
    this.#url = new URL(address);
    const { host, pathname, search } = this.#url;
    const lines = [
      `GET ${pathname}${search} HTTP/1.1`,
      `Host: ${host}`,
      "Accept: application/json",
      "User-Agent: bench",
    ];
    this.#head = [...lines, ...headers].join("\r\n");
    this.#connections = connections;
  }

  /** Opens the connections, unless they are open and will stay so. */
  async connect(): Promise<void> {
    if (performance.now() - this.#usedAt < LONGEST_IDLE) return;
    this.close();
    const { hostname, port } = this.#url;
    this.#sockets = Array.from({ length: this.#connections }, () =>
      connect({ host: hostname, port: Number(port), noDelay: true }).setEncoding("latin1"),
    );
    await Promise.all(this.#sockets.map((socket) => once(socket, "connect")));
  }

  /** Sends one request for each token, and gives their latencies. It throws unless the origin answers each. */
  async send(tokens: string[]): Promise<number[]> {
    this.#usedAt = performance.now();
    const waiting = tokens.values();
    const latencies: number[] = [];
    await Promise.all(this.#sockets.map((socket) => this.#drain(socket, waiting, latencies)));
    return latencies;
  }

  close(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  #drain(socket: Socket, tokens: Iterator<string>, latencies: number[]): Promise<void> {
    return new Promise((resolve, reject) => {
      let answer = "";
      let sentAt = 0;
      const sendNext = (): void => {
        const { done, value } = tokens.next();
        answer = "";
        sentAt = performance.now();
        if (done) resolve();
        else socket.write(`${this.#head}\r\nAuthorization: Bearer ${value}\r\n\r\n`, "latin1");
      };
      socket.removeAllListeners("data").removeAllListeners("close").removeAllListeners("error");
      socket.on("error", reject).on("close", () => reject(new Error("A connection was closed.")));
      socket.on("data", (chunk: string) => {
        answer += chunk;
        if (!answer.startsWith("HTTP/1.1 200")) reject(new Error(`An unexpected answer:\n${answer}`));
        else if (answer.endsWith(ANSWER_BODY)) {
          latencies.push(performance.now() - sentAt);
          sendNext();
        }
      });
      sendNext();
    });
  }
}
