import type { Command } from "commander";
import { cellOf, table } from "../terminal.ts";
import { type Context, remoteAction } from "./command.ts";
import { tableOf } from "./pages.ts";

export interface Configuration {
  issuer: string;
  mode: string;
  routes: {
    name: string;
    auth: string;
    mode: string;
    origin: string;
    needs: Record<string, unknown>;
  }[];
  issuers: { name: string; issuer: unknown; audience: unknown; keys: string }[];
  providers: { name: string; type: string }[];
  settings: Record<string, string>;
}

async function show(_options: object, { output, connect }: Context): Promise<void> {
  const configuration = await (await connect()).call<Configuration>("GET", "/configuration");
  const { issuer, mode, routes, issuers, providers, settings } = configuration;
  const tables = [
    tableOf(routes, {
      ROUTE: ({ name }) => name,
      AUTH: ({ auth }) => auth,
      MODE: (route) => route.mode,
      ORIGIN: ({ origin }) => origin,
      NEEDS: ({ needs }) => cellOf(needs),
    }),
    tableOf(issuers, {
      ISSUER: ({ name }) => name,
      ISS: (trusted) => cellOf(trusted.issuer),
      AUDIENCE: ({ audience }) => cellOf(audience),
      KEYS: ({ keys }) => keys,
    }),
    tableOf(providers, { PROVIDER: ({ name }) => name, TYPE: ({ type }) => type }),
  ];
  output.result(configuration, [
    ...table(Object.entries({ issuer, mode, ...settings })),
    ...tables.flatMap((lines) => (lines.length > 1 ? ["", ...lines] : [])),
  ]);
}

export function addConfigCommand(program: Command): void {
  const command = program
    .command("config")
    .summary("show what the running gateway is configured with")
    .description("Show the running gateway's settings, routes, issuers and providers. It holds no secrets.");
  remoteAction(command, show);
}
