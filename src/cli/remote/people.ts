import { type Command, Option } from "commander";
import { Failure } from "../failure.ts";
import { factsOf } from "../terminal.ts";
import type { AdminClient, AdminRequest } from "./admin-client.ts";
import { type Context, collect, examples, plainName, remoteAction, segment, withReason } from "./command.ts";
import { type Enforcement, showEnforced } from "./enforcement.ts";
import { shortTime } from "./output.ts";
import { type Page, type PageOptions, showPage, withPaging } from "./pages.ts";
import { addImportCommand } from "./people-import.ts";

interface Person {
  id: string;
  status: string;
  email: string | null;
  email_locked: boolean;
  name: string | null;
  roles: { role: string }[];
  providers: { name: string }[];
  has_password: boolean;
  damaged: boolean;
  last_sign_in_at: string | null;
}

interface ListOptions extends PageOptions {
  email?: string;
  status?: string;
  role?: string;
  doubled?: boolean;
}

interface ChangeOptions {
  reason?: string;
  clientId?: string;
}

/** A subcommand that changes one person. `request` gives the method, the path below the person's, and the rest. */
interface Change {
  usage: string;
  description: string;
  done: string;
  request(options: ChangeOptions, ...operands: string[]): [string, string, AdminRequest];
}

const patch = (changes: object, reason: string | undefined): ReturnType<Change["request"]> => [
  "PATCH",
  "",
  { body: { ...changes, reason } },
];

const roleRequest =
  (method: string): Change["request"] =>
  ({ reason, clientId }, role = "") => [
    method,
    `/roles/${segment(role)}`,
    { query: { reason, client_id: clientId } },
  ];

const CHANGES: Change[] = [
  {
    usage: "suspend <person>",
    description: "stop a person from signing in, and end their tokens",
    done: "Suspended",
    request: ({ reason }) => patch({ status: "suspended" }, reason),
  },
  {
    usage: "reinstate <person>",
    description: "let a suspended person sign in again",
    done: "Reinstated",
    request: ({ reason }) => patch({ status: "active" }, reason),
  },
  {
    usage: "erase <person>",
    description: "erase a person for good, and end their tokens",
    done: "Erased",
    request: ({ reason }) => ["DELETE", "", { query: { reason }, once: true }],
  },
  {
    usage: "grant <person> <role>",
    description: "give a person a role",
    done: "Gave the role to",
    request: roleRequest("PUT"),
  },
  {
    usage: "withdraw <person> <role>",
    description: "take a role away, and end the tokens that may carry it",
    done: "Took the role from",
    request: roleRequest("DELETE"),
  },
  {
    usage: "link <person> <provider> <uid>",
    description: "let an account at a provider sign in as this person",
    done: "Linked the identity to",
    request: ({ reason }, provider, uid) => ["POST", "/identities", { body: { provider, uid, reason } }],
  },
  {
    usage: "unlink <person> <provider> [uid]",
    description: "take an account at a provider, or all of them, from a person, and end their tokens",
    done: "Unlinked the identity from",
    request: ({ reason }, provider, uid) => [
      "DELETE",
      "/identities",
      { query: { provider, uid, reason }, once: true },
    ],
  },
  {
    usage: "clear-password <person>",
    description: "remove a person's password, so that they must reset it, and end their tokens",
    done: "Removed the password of",
    request: ({ reason }) => patch({ password: null }, reason),
  },
  {
    usage: "start-again <person> <email>",
    description: "for a damaged person: throw away what will not open, and keep the id, roles and identities",
    done: "Started again with",
    request: ({ reason }, email) => patch({ start_again: true, email }, reason),
  },
];

/** An imported id may have an @ in it too, so one that is nobody's address is tried as an id. */
async function idOf(client: AdminClient, person: string): Promise<string> {
  if (!/^[^@\s]+@[^@\s]+\.[^@\s]+$/.test(person)) return person;
  const { items } = await client.call<Page<Person>>("GET", "/people", { query: { email: person } });
  if (items.length > 1)
    throw new Failure(`That address belongs to ${items.map(({ id }) => id).join(" and ")}. Give one id.`);
  return items[0]?.id ?? person;
}

async function list(
  { email, status, role, doubled, limit, cursor }: ListOptions,
  context: Context,
): Promise<void> {
  await showPage<Person>(
    context,
    "/people",
    { email: plainName(email), status, role, doubled, limit, cursor },
    {
      ID: ({ id }) => id,
      STATUS: (person) => (person.damaged ? `${person.status}, DAMAGED` : person.status),
      EMAIL: (person) => (person.email_locked ? `${person.email}, LOCKED` : person.email),
      NAME: ({ name }) => name,
      ROLES: ({ roles }) => [...new Set(roles.map((grant) => grant.role))].join(", "),
      "SIGNS IN BY": ({ providers, has_password }) =>
        [...providers.map(({ name }) => name), ...(has_password ? ["password"] : [])].join(", "),
      "LAST SIGN-IN": ({ last_sign_in_at }) => shortTime(last_sign_in_at),
    },
  );
}

async function show(_options: object, { output, connect }: Context, person: string): Promise<void> {
  const client = await connect();
  const found = await client.call<Person>("GET", `/people/${segment(await idOf(client, person))}`);
  output.result(found, factsOf(found));
}

async function invite(
  { name, role, reason }: { name?: string; role?: string[]; reason?: string },
  { output, connect }: Context,
  email: string,
): Promise<void> {
  const body = { email, name, roles: role, reason };
  const person = await (await connect()).call<Person>("POST", "/people", { body, once: true });
  output.result(person, [person.id]);
}

function addChange(people: Command, { usage, description, done, request }: Change): void {
  const command = withReason(people.command(usage).description(description));
  if (usage.includes("<role>"))
    command.option("--client-id <id>", "the one app that the role is for (default: all)");
  remoteAction(command, async (options: ChangeOptions, { output, connect }, person = "", ...operands) => {
    const [method, path, rest] = request(options, ...operands);
    const client = await connect();
    const id = await idOf(client, person);
    showEnforced(output, await client.call<Enforcement>(method, `/people/${segment(id)}${path}`, rest), [
      `${done} ${id}.`,
    ]);
  });
}

export function addPeopleCommand(program: Command): void {
  const people = program
    .command("people")
    .summary("list, import, suspend or erase the people who sign in")
    .description("List people, newest first. In a subcommand, <person> is an id or an address.")
    .addHelpText(
      "after",
      examples(
        "gatehouse people --role admin",
        "gatehouse people suspend ann@example.com --reason left",
        "gatehouse people import users.csv --dry-run",
      ),
    );
  for (const listing of [people, people.command("list").description("list people (the default)")]) {
    listing
      .option("--email <address>", "only the one with this address")
      .addOption(
        new Option("--status <status>", "only those with this status").choices(["active", "suspended"]),
      )
      .option("--role <role>", "only those with this role")
      .option("--doubled", "only those with two identities from one provider");
    remoteAction(withPaging(listing), list);
  }
  remoteAction(people.command("show <person>").description("show one person"), show);
  const inviting = people
    .command("invite <email>")
    .description("add an address, so that its owner may sign in, and print their id")
    .option("--name <name>", "their name")
    .option("--role <role>", "a role to give them; may be repeated", collect);
  remoteAction(withReason(inviting), invite);
  addImportCommand(people);
  for (const change of CHANGES) addChange(people, change);
}
