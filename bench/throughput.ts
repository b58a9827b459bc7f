import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { measureCold } from "./cold.ts";
import { HAS_CPU_TIME } from "./cpu.ts";
import { measureDistance } from "./distance.ts";
import { createIssuer } from "./issuer.ts";
import { CONTENDERS, measureSpeed } from "./speed.ts";

const ROWS = [...Object.keys(CONTENDERS), "cold", "distance"];
const USAGE = `Options:
  --only ROWS       some of ${ROWS.join()}
  --seconds N       how long throughput is measured, in all (100)
  --against COMMIT  also run the gateway of that commit
  --algorithm NAME  ES256, EdDSA or RS256 (ES256)`;

function readOptions(): { names: string[]; seconds: number; against: string | undefined; algorithm: string } {
  try {
    const { only, seconds, against, algorithm } = parseArgs({
      options: {
        only: { type: "string", default: ROWS.join() },
        seconds: { type: "string", default: "100" },
        against: { type: "string" },
        algorithm: { type: "string", default: "ES256" },
      },
    }).values;
    const names = only.split(",");
    const unknown = names.find((name) => !ROWS.includes(name));
    if (unknown !== undefined) throw new Error(`There is no row "${unknown}".`);
    if (!(Number(seconds) > 0)) throw new Error("--seconds takes a number above 0.");
    return { names, seconds: Number(seconds), against, algorithm };
  } catch (error) {
    console.error(`${error instanceof Error ? error.message : error}\n${USAGE}`);
    process.exit(2);
  }
}

const options = readOptions();
const { names, against, algorithm } = options;
const issuer = await createIssuer(algorithm);
console.log(`${cpus().length} × ${cpus()[0]?.model}; ${algorithm}`);
if (!HAS_CPU_TIME) console.log("This system does not tell CPU time, so elapsed time stands in for it.");

if (names.some((name) => name in CONTENDERS)) await measureSpeed(issuer, options);
if (names.includes("cold") && HAS_CPU_TIME) await measureCold(issuer, against);
if (names.includes("distance")) await measureDistance(issuer);
