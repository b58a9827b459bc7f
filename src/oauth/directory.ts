import { type App, adminAppIds, findApp, sourceOf } from "../apps/apps.ts";
import { randomHex } from "../base/bytes.ts";
import { type Call, callerNetwork } from "../base/call.ts";
import { MINUTE, SECOND } from "../base/clock.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import { floodsOf } from "../http/floods.ts";
import type { Services } from "../services.ts";
import { Flights } from "../storage/flights.ts";

/** The look-ups that one network may send straight to D1 in a minute, with nothing coming of them. */
const FRESH_READS = 4;

interface Copy<Value> {
  value: Value;
  readAt: number;
}

/**
 * Finds apps for callers who may be strangers. A network that keeps asking in vain is answered from copies
 * that are a few seconds old. A copy may refuse, but nothing is issued until `confirm` has asked D1.
 */
class AppDirectory {
  readonly #services: Services;
  readonly #networks = new Lru<{ reads: number; endsAt: number }>(10_000);
  readonly #copies = new Lru<Copy<App | undefined>>(1000);
  readonly #readBy = new WeakMap<App, string>();
  readonly #appFlights = new Flights<App | undefined>();
  readonly #idFlights = new Flights<Copy<Set<string>>>();
  #adminIds: Copy<Set<string>> | undefined;

  constructor(services: Services) {
    this.#services = services;
  }

  async lookUp(call: Call, clientId: string): Promise<App | undefined> {
    const source = sourceOf(clientId);
    if (!source) return undefined;
    if (this.#mayReadFresh(call)) return this.read(call, clientId);
    const copy = this.#copies.get(clientId);
    const wasReal = copy?.value !== undefined;
    if (this.#isRecent(copy)) return copy.value;
    if (source === "admin" && !wasReal && !(await this.#recentAdminIds(call)).has(clientId)) return undefined;
    if (source === "registration" && clientId !== (await this.#checked(call, clientId.slice(0, -8))))
      return undefined;
    return this.#appFlights.share(clientId, call.background, async () => {
      // Another request may have read it while this one waited.
      const newer = this.#copies.get(clientId);
      if (this.#isRecent(newer)) return newer.value;
      // Strangers can make any number of outside apps, so there is no list of them to go by.
      if (source !== "admin") await floodsOf(this.#services).spend(call, `look-up of ${source}`);
      return this.read(call, clientId);
    });
  }

  /** The app as D1 has it now. It costs nothing where this request has read it already. */
  async confirm(call: Call, app: App): Promise<App | undefined> {
    return this.#readBy.get(app) === call.id ? app : this.read(call, app.client_id);
  }

  async read(call: Call, clientId: string): Promise<App | undefined> {
    const readAt = this.#services.clock.now();
    const value = await findApp(this.#services.db, clientId);
    this.#copies.set(clientId, { value, readAt });
    if (value) this.#readBy.set(value, call.id);
    return value;
  }

  /** The caller has turned out honest, so its network's next look-ups go to D1 again. */
  credit(call: Call): void {
    this.#networks.delete(callerNetwork(call));
  }

  /** Call it after changing an app, so that this isolate sees the change at once. */
  forget(clientId: string): void {
    this.#copies.delete(clientId);
    if (sourceOf(clientId) === "admin") this.#adminIds = undefined;
  }

  /** An id for an app that registers itself. It ends in a keyed checksum, so a made-up one is told from memory. */
  newOutsideId(call: Call): Promise<string> {
    return this.#checked(call, `ext_${randomHex(12)}`);
  }

  async #checked(call: Call, start: string): Promise<string> {
    return start + (await this.#services.keyedHash.of("client id", start, call.background)).slice(0, 8);
  }

  #mayReadFresh(call: Call): boolean {
    const now = this.#services.clock.now();
    const network = callerNetwork(call);
    const known = this.#networks.get(network);
    const count = known && now < known.endsAt ? known : { reads: 0, endsAt: now + MINUTE };
    this.#networks.set(network, count);
    return count.reads++ < FRESH_READS;
  }

  #isRecent<Value>(copy: Copy<Value> | undefined): copy is Copy<Value> {
    const { config, clock } = this.#services;
    const life = Math.min(Math.max(config.revocation.max_staleness, SECOND), 5 * SECOND);
    return copy !== undefined && clock.now() - copy.readAt < life;
  }

  async #recentAdminIds({ background }: Call): Promise<Set<string>> {
    const { db, clock } = this.#services;
    const read = async (): Promise<Copy<Set<string>>> => ({
      readAt: clock.now(),
      value: await adminAppIds(db),
    });
    const ids = this.#isRecent(this.#adminIds)
      ? this.#adminIds
      : await this.#idFlights.share("ids", background, read);
    this.#adminIds = ids;
    return ids.value;
  }
}

export const directoryOf = perIsolate((services: Services) => new AppDirectory(services));
