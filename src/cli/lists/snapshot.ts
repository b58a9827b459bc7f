import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { causeOf } from "../../base/errors.ts";
import { codeOf, Failure } from "../failure.ts";

const CHUNK = 64 * 1024;

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  EACCES: "permission is denied",
  EBUSY: "another program has it locked",
};

/**
 * A private copy of a file or of standard input. A list is read once to check it and once to send it:
 * a pipe cannot be read twice, and a file may be saved again in between.
 */
export class Snapshot {
  readonly #file: FileHandle;

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  /** `-` is standard input. */
  static async take(path: string): Promise<Snapshot> {
    const copy = join(tmpdir(), `gatehouse-${randomUUID()}`);
    const file = await open(copy, "wx+", 0o600).catch((error: unknown) => {
      throw new Failure(`The temporary folder cannot hold a copy of the list: ${causeOf(error)}`);
    });
    // A list may hold tokens. With no name, the copy goes with the process, however that ends.
    await unlink(copy);
    try {
      for await (const chunk of path === "-" ? process.stdin : createReadStream(path))
        await file.writeFile(chunk);
    } catch (error) {
      await file.close();
      throw new Failure(`Cannot read ${path}: ${CAUSES[codeOf(error)] ?? causeOf(error)}.`);
    }
    return new Snapshot(file);
  }

  async chunkAt(position: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.#file.read(Buffer.allocUnsafe(CHUNK), 0, CHUNK, position);
    return buffer.subarray(0, bytesRead);
  }

  async lastByte(): Promise<number | undefined> {
    const { size } = await this.#file.stat();
    return (await this.chunkAt(Math.max(size - 1, 0)))[0];
  }

  async *chunks(): AsyncGenerator<Buffer> {
    for (let position = 0; ; ) {
      const chunk = await this.chunkAt(position);
      if (chunk.length === 0) return;
      position += chunk.length;
      yield chunk;
    }
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}
