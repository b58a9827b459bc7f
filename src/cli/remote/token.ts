import { type Command, InvalidArgumentError, Option } from "commander";
import { asTable } from "../../config/load.ts";
import { jsonLosesDigits } from "../../vault/numerals.ts";
import { Failure } from "../failure.ts";
import { factsOf } from "../terminal.ts";
import { type Context, collect, examples, remoteAction, wordsIn } from "./command.ts";
import { shortTime } from "./output.ts";
import { type PageOptions, showPage, withPaging } from "./pages.ts";

interface GrantOptions {
  sub?: string;
  ttl?: string;
  scope?: string[];
  role?: string[];
  tenant?: string;
  claims?: object;
  reason?: string;
}

interface IssueOptions extends GrantOptions {
  aud?: string[];
  clientId?: string;
  notBefore?: string;
  refresh?: boolean;
  oneTime?: boolean;
  device?: string;
}

interface ListOptions extends PageOptions {
  sub?: string;
  type?: string;
  tenant?: string;
  clientId?: string;
  sid?: string;
}

interface TokenItem {
  jti: string;
  type: string;
  sub: string;
  status: string;
  name: string | null;
  scope: string;
  expires_at: string | null;
}

function parseClaims(text: string): object {
  const claims = asTable(text);
  if (!claims) throw new InvalidArgumentError('It must be a JSON object, such as {"plan":"pro"}.');
  if (!jsonLosesDigits(text)) return claims;
  throw new InvalidArgumentError("It holds a number that would be rounded. Put that in quotes, as text.");
}

function withGrant(command: Command, ttl: string): Command {
  return command
    .option("--sub <subject>", "whom it is for (required)")
    .option("--ttl <duration>", `how long it lasts, such as 15m or 7d (default: ${ttl})`)
    .option("--scope <scopes>", "scopes, separated by spaces or commas; may be repeated", collect)
    .option("--role <role>", "a role's name or id; may be repeated", collect)
    .option("--tenant <tenant>", "the tenant that it belongs to")
    .option("--claims <json>", "more claims, as a JSON object", parseClaims)
    .option("--reason <text>", "why, for the audit trail");
}

function grantOf({ sub, ttl, scope, role, tenant, claims, reason }: GrantOptions): object {
  // The parser's own `requiredOption` would demand it of the subcommands too.
  if (sub === undefined) throw new Failure("Say whom it is for with --sub.");
  const duration = ttl !== undefined && /^\d+$/.test(ttl) ? Number(ttl) : ttl;
  return {
    sub,
    ttl: duration,
    scope: scope && wordsIn(scope).join(" "),
    roles: role,
    tenant,
    claims,
    reason,
  };
}

async function issue(options: IssueOptions, { output, connect }: Context): Promise<void> {
  const { aud, clientId, notBefore, refresh, oneTime, device } = options;
  const body = {
    ...grantOf(options),
    aud: aud?.length === 1 ? aud[0] : aud,
    client_id: clientId,
    not_before: notBefore,
    refresh,
    one_time: oneTime,
    device: device === undefined ? undefined : { user_agent: device },
  };
  type Issued = { access_token: string; refresh_token?: string; jti: string; expires_in: number };
  const issued = await (await connect()).call<Issued>("POST", "/tokens", { body, once: true });
  output.result(issued, [issued.access_token, ...(issued.refresh_token ? [issued.refresh_token] : [])]);
  output.tell(`Its jti is ${issued.jti}. It expires in ${issued.expires_in} seconds.`);
}

async function makeApiKey(
  options: GrantOptions & { name?: string; adminOnly?: boolean },
  { output, connect }: Context,
): Promise<void> {
  const body = { ...grantOf(options), name: options.name, admin_only: options.adminOnly };
  type Made = { api_key: string; jti: string; expires_at: string | null };
  const made = await (await connect()).call<Made>("POST", "/api-keys", { body, once: true });
  output.result(made, [made.api_key]);
  const expiry = made.expires_at ? `expires at ${shortTime(made.expires_at)}` : "never expires";
  output.tell(`Its jti is ${made.jti}. It ${expiry}. Save it now: it cannot be shown again.`);
}

async function list(
  { sub, type, tenant, clientId, sid, limit, cursor }: ListOptions,
  context: Context,
): Promise<void> {
  await showPage<TokenItem>(
    context,
    "/tokens",
    { sub, type, tenant, client_id: clientId, sid, limit, cursor },
    {
      JTI: ({ jti }) => jti,
      TYPE: ({ type }) => type,
      STATUS: ({ status }) => status,
      EXPIRES: ({ expires_at }) => shortTime(expires_at) ?? "never",
      SUBJECT: ({ sub }) => sub,
      NAME: ({ name }) => name,
      SCOPE: ({ scope }) => scope,
    },
  );
}

async function show(_options: object, { output, connect }: Context, jti: string): Promise<void> {
  // In a URL, a token would reach logs, and dots would lead to another route.
  if (!/^[\w-]{1,64}$/.test(jti))
    throw new Failure('That is not a jti. For a token, use "gatehouse explain".');
  const item = await (await connect()).call<TokenItem>("GET", `/tokens/${jti}`);
  output.result(item, factsOf(item));
}

export function addTokenCommand(program: Command): void {
  const token = withGrant(program.command("token"), "tokens.ttl")
    .summary("issue a token or an API key, or look them up")
    .description("Issue an access token. Standard output holds the token and nothing else.")
    .option("--aud <audience>", "its audience; may be repeated (default: the gateway's)", collect)
    .option("--client-id <id>", "the app that it belongs to")
    .option("--not-before <time>", "when it starts to work, such as 2030-01-31T12:00:00Z")
    .option("--refresh", "also issue a refresh token, printed on a second line")
    .option("--one-time", "let it pass only once")
    .option("--device <user-agent>", "bind it to this User-Agent")
    .addHelpText(
      "after",
      examples(
        'gatehouse token --sub alice --scope "orders:read" --ttl 1h',
        "gatehouse token api-key --sub on-call --scope gatehouse:read,gatehouse:revoke --admin-only",
        "gatehouse token list --sub alice",
      ),
    );
  remoteAction(token, issue);

  const apiKey = withGrant(token.command("api-key"), "for ever")
    .description("make an API key")
    .option("--name <name>", "a name to know it by")
    .option("--admin-only", "it opens the admin API as far as its scopes go, and no route to the origin");
  remoteAction(apiKey, makeApiKey);

  const listing = token
    .command("list")
    .description("list the tokens that the gateway issued, newest first")
    .option("--sub <subject>", "only this subject's")
    .addOption(new Option("--type <type>", "only this type").choices(["access", "refresh", "api_key"]))
    .option("--tenant <tenant>", "only this tenant's")
    .option("--client-id <id>", "only this app's")
    .option("--sid <sid>", "only this session's");
  remoteAction(withPaging(listing), list);

  remoteAction(
    token.command("show").description("show one token's record").argument("<jti>", "its jti"),
    show,
  );
}
