const LEEWAY = 30_000;
const REUSE_GRACE = 10_000;
const ENDS_EARLIER_TOKENS = ["sub", "tenant"];

/** What the gateway promises, with no log, cache or filter: two lists, and the order of events. */
export class Model {
  tokens = [];
  revocations = [];
  events = 0;
  /** By isolate, the last change to the revocations that it made itself. It must know of all up to that. */
  knownUpTo = [0, 0, 0];

  /** Each write to the log, with the time by which it was promised to hold everywhere. */
  writes = [];

  constructor(clock) {
    this.clock = clock;
  }

  event() {
    return { order: ++this.events, time: this.clock.now() };
  }

  issued(token) {
    this.tokens.push({ expiresAt: Infinity, ...token, issued: this.event() });
  }

  /** The log is one history, so what is promised of a write is promised of all before it. */
  wrote(isolate, holdsAt) {
    const write = { ...this.event(), holdsAt };
    for (const earlier of this.writes) earlier.holdsAt = Math.min(earlier.holdsAt, holdsAt);
    this.writes.push(write);
    if (isolate !== undefined) this.knownUpTo[isolate] = write.order;
    return write;
  }

  revoked(revocation, isolate, holdsAt) {
    this.revocations.push({ ...revocation, made: this.wrote(isolate, holdsAt) });
  }

  lifted(revocation, isolate, holdsAt) {
    revocation.lifted = this.wrote(isolate, holdsAt);
  }

  swept(revocation) {
    this.revocations.splice(this.revocations.indexOf(revocation), 1);
  }

  allHoldAt = () => this.writes.at(-1)?.holdsAt ?? 0;

  /** Answers a function that takes the model back to this moment. */
  backUp() {
    const { tokens, revocations, writes } = this;
    const saved = structuredClone({ tokens, revocations, writes });
    return () => Object.assign(this, saved, { knownUpTo: [0, 0, 0] });
  }

  passed(token, path) {
    if (token.isOneTime || path === "/once") token.isSpent = true;
  }

  accessTokens = () => this.tokens.filter(({ isRefresh }) => !isRefresh);
  refreshTokens = () => this.tokens.filter(({ isRefresh }) => isRefresh);
  live = () => this.revocations.filter(({ lifted }) => !lifted);
  liftable = () => this.live().filter(({ id }) => id);
  isExpired = (token) => this.clock.now() >= token.expiresAt + LEEWAY;

  isRevoked(selector, value) {
    const same = this.live().filter((live) => live.selector === selector && live.value === value);
    return same.some(({ block }) => block || !ENDS_EARLIER_TOKENS.includes(selector));
  }

  isBlocked(holder) {
    return ENDS_EARLIER_TOKENS.some((selector) => this.isRevoked(selector, holder[selector]));
  }

  matches({ selector, value, block, made }, token) {
    if (token[selector] !== value) return false;
    if (block || !ENDS_EARLIER_TOKENS.includes(selector)) return true;
    return token.iat === undefined
      ? token.issued.order < made.order
      : token.iat <= Math.floor(made.time / 1000);
  }

  matchesLiveToken(revocation) {
    return this.tokens.some((token) => !this.isExpired(token) && this.matches(revocation, token));
  }

  /** Within the bound of a change an isolate may or may not know of it, and then neither is true. */
  judge(token, isolate, path) {
    if (this.isExpired(token)) return { mustFail: true };
    if (token.isSpent && (token.isOneTime || path === "/once")) return { mustFail: true };
    const mustKnow = ({ order, holdsAt }) =>
      path === "/strict" || order <= this.knownUpTo[isolate] || this.clock.now() >= holdsAt;
    const matching = this.revocations.filter((revocation) => this.matches(revocation, token));
    return {
      mustFail: matching.some(({ made, lifted }) => !lifted && mustKnow(made)),
      mustPass: matching.every(({ lifted }) => lifted && mustKnow(lifted)),
    };
  }

  /** A refresh always asks D1, so it has no window. */
  judgeRefresh(token) {
    if (this.live().some((revocation) => this.matches(revocation, token))) return "ended";
    return token.usedAt !== undefined && this.clock.now() - token.usedAt >= REUSE_GRACE
      ? "replayed"
      : "renewed";
  }
}
