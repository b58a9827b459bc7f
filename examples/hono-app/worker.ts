// A Hono app and its gateway in one Worker. Put this in place of the entry that `gatehouse init` writes.
import { createGateway, type VerifiedCaller } from "gatehouse";
import { Hono } from "hono";

export { Keyring, Relay } from "gatehouse";

const app = new Hono<{ Bindings: { caller: VerifiedCaller | undefined } }>();

app.get("/", (c) => c.text("Anyone may read this."));
app.get("/me", (c) => c.json({ sub: c.env.caller?.sub, scopes: c.env.caller?.scopes }));
app.put("/users/:id/note", async (c) => c.json({ user: c.req.param("id"), note: await c.req.text() }));

export default createGateway(
  {
    issuer: "https://api.example.com",
    require_https: true,
    routes: [
      { path: "/", auth: "none" },
      { path: "/users/:id/*", require: 'params.id == sub || "admin" in roles' },
    ],
  },
  {
    // `origin: app.fetch` is enough for an app that reads the X-Gatehouse-* headers. This one is handed the caller.
    origin: (request, env, context, caller) => app.fetch(request, { ...env, caller }, context),
    onRefusal: ({ status, code, detail }) => Response.json({ error: { code, message: detail } }, { status }),
  },
);
