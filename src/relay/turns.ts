/**
 * Runs one piece of work at a time, and gathers all who ask meanwhile into one next run.
 * Unlike an isolate's requests, the calls of a Durable Object may await each other's promises.
 */
export class Turns<Input, Outcome> {
  readonly #work: (input: Input) => Promise<Outcome>;
  #running: Promise<Outcome> | undefined;
  #next: { input: Input; outcome: Promise<Outcome> } | undefined;

  /** The work must not throw. */
  constructor(work: (input: Input) => Promise<Outcome>) {
    this.#work = work;
  }

  get running(): Promise<Outcome> | undefined {
    return this.#running ?? this.#next?.outcome;
  }

  /** The outcome of a run that begins no earlier than this call, with the latest input. */
  fromNow(input: Input): Promise<Outcome> {
    if (this.#next) this.#next.input = input;
    else if (!this.#running) return this.#start(input);
    else {
      const outcome = this.#running.then(() => {
        const latest = this.#next?.input ?? input;
        this.#next = undefined;
        return this.#start(latest);
      });
      this.#next = { input, outcome };
    }
    return this.#next.outcome;
  }

  #start(input: Input): Promise<Outcome> {
    this.#running = this.#work(input).finally(() => {
      this.#running = undefined;
    });
    return this.#running;
  }
}
