import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { ANSWER_BODY } from "./origin.ts";

/** Open connections to one URL. It writes bytes and barely reads them, so it needs far less CPU than what it loads. */
export class Client {
  readonly #head: string;
  readonly #sockets: Socket[];

  private constructor(head: string, sockets: Socket[]) {
    this.#head = head;
    this.#sockets = sockets;
  }

  static async open(address: string, connections: number, headers: string[] = []): Promise<Client> {
    const { host, hostname, port, pathname, search } = new URL(address);
    const sockets = Array.from({ length: connections }, () =>
      connect({ host: hostname, port: Number(port), noDelay: true }).setEncoding("latin1"),
    );
    await Promise.all(sockets.map((socket) => once(socket, "connect")));
    const lines = [
      `GET ${pathname}${search} HTTP/1.1`,
      `Host: ${host}`,
      "Accept: application/json",
      "User-Agent: bench",
    ];
    return new Client([...lines, ...headers].join("\r\n"), sockets);
  }

  /** Sends one request for each token, and gives their latencies. It throws unless the origin answers each. */
  async send(tokens: string[]): Promise<number[]> {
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
