import type { Command } from "commander";
import { Failure } from "../failure.ts";
import { factsOf } from "../terminal.ts";
import { type Context, collect, examples, remoteAction, segment, withReason, wordsIn } from "./command.ts";
import { type Enforcement, showEnforced } from "./enforcement.ts";
import { shortTime } from "./output.ts";
import { type PageOptions, showPage, withPaging } from "./pages.ts";

interface App {
  client_id: string;
  name: string;
  public: boolean;
  outside: boolean;
  blocked: boolean;
  scopes: string[];
  created_at: string;
  client_secret?: string;
}

interface AddOptions {
  public?: boolean;
  redirectUri?: string[];
  scope?: string[];
  grantType?: string[];
  reason?: string;
}

const SHOWN_ONCE = "Save the secret now: it cannot be shown again.";

async function list(
  options: PageOptions & { outside?: boolean; blocked?: boolean },
  context: Context,
): Promise<void> {
  const { outside, blocked, limit, cursor } = options;
  await showPage<App>(
    context,
    "/apps",
    { outside, blocked, limit, cursor },
    {
      "CLIENT ID": ({ client_id }) => client_id,
      KIND: (app) =>
        [app.public ? "public" : "confidential", app.outside && "outside", app.blocked && "BLOCKED"]
          .filter(Boolean)
          .join(", "),
      CREATED: ({ created_at }) => shortTime(created_at),
      SCOPES: ({ scopes }) => scopes.join(" "),
      NAME: ({ name }) => name,
    },
  );
}

async function show(_options: object, { output, connect }: Context, id: string): Promise<void> {
  const app = await (await connect()).call<App>("GET", `/apps/${segment(id)}`);
  output.result(app, factsOf(app));
}

async function add(options: AddOptions, { output, connect }: Context, name: string): Promise<void> {
  const { redirectUri, scope, grantType, reason } = options;
  const body = {
    name,
    public: options.public,
    redirect_uris: redirectUri,
    scopes: scope && wordsIn(scope),
    grant_types: grantType && wordsIn(grantType),
    reason,
  };
  const app = await (await connect()).call<App>("POST", "/apps", { body, once: true });
  output.result(app, factsOf(app));
  if (app.client_secret) output.tell(SHOWN_ONCE);
}

async function replaceSecret(
  { overlap, reason }: { overlap?: string; reason?: string },
  { output, connect }: Context,
  id: string,
): Promise<void> {
  if (overlap !== undefined && /^0*[1-9]\d*$/.test(overlap))
    throw new Failure("Give --overlap a unit, as in 10m or 24h.");
  type Replaced = { client_secret: string; old_secret_expires_at: string };
  const request = { body: { overlap: overlap === "0" ? "0s" : overlap, reason }, once: true };
  const replaced = await (await connect()).call<Replaced>("POST", `/apps/${segment(id)}/secret`, request);
  output.result(replaced, [replaced.client_secret]);
  output.tell(`The old secret ends at ${shortTime(replaced.old_secret_expires_at)}. ${SHOWN_ONCE}`);
}

const CHANGES = [
  ["block", "shut an outside app out, and end its tokens", "PUT", "/block", "Blocked"],
  ["unblock", "let a blocked app in again", "DELETE", "/block", "Unblocked"],
  ["delete", "delete an app, and end its tokens", "DELETE", "", "Deleted"],
] as const;

export function addAppsCommand(program: Command): void {
  const apps = program
    .command("apps")
    .summary("list, register, block or delete OAuth apps")
    .description("List the apps that may ask for tokens, newest first.")
    .addHelpText(
      "after",
      examples(
        "gatehouse apps --outside",
        "gatehouse apps add Reports --scope orders:read",
        "gatehouse apps secret ID --overlap 0s",
      ),
    );
  for (const listing of [apps, apps.command("list").description("list the apps (the default)")]) {
    listing
      .option("--outside", "only those that registered themselves")
      .option("--blocked", "only blocked ones");
    remoteAction(withPaging(listing), list);
  }
  const forApp = (name: string, description: string): Command =>
    apps.command(name).description(description).argument("<client-id>", "the app's client_id");
  remoteAction(forApp("show", "show one app"), show);

  const adding = apps
    .command("add")
    .description("register an app")
    .argument("<name>", "a name to know it by")
    .option("--public", "it has no secret, as in a browser or on a phone")
    .option("--redirect-uri <uri>", "where it gets a sign-in's answer; may be repeated", collect)
    .option("--scope <scopes>", "the scopes that it may ask for; may be repeated", collect)
    .option("--grant-type <type>", "a grant that it may use; may be repeated", collect);
  remoteAction(withReason(adding), add);

  const replacing = forApp("secret", "replace an app's secret, and print the new one").option(
    "--overlap <duration>",
    "how long the old one goes on working; 0s for a leak (default: 24h)",
  );
  remoteAction(withReason(replacing), replaceSecret);

  for (const [name, description, method, path, done] of CHANGES) {
    remoteAction(
      withReason(forApp(name, description)),
      async ({ reason }: { reason?: string }, context, id = "") => {
        const request = { query: { reason }, once: name === "delete" };
        const answer = await (await context.connect()).call<Enforcement>(
          method,
          `/apps/${segment(id)}${path}`,
          request,
        );
        showEnforced(context.output, answer, [`${done} ${id}.`]);
      },
    );
  }
}
