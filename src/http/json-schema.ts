import * as z from "zod/mini";

export type JsonSchema = z.core.JSONSchema.JSONSchema;

function valuesOf(values: unknown[]): JsonSchema {
  const type = typeof values[0] as "string";
  return { type, ...(values.length === 1 ? { const: values[0] } : { enum: values }) } as JsonSchema;
}

/** What a schema's checks add. A format is a check that the schema itself stands for. */
function limitsOf(schema: z.core.$ZodType, unit: "Length" | "Items"): JsonSchema {
  const checks = [schema, ...(schema._zod.def.checks ?? [])] as z.core.$ZodChecks[];
  const limits = checks.map(({ _zod: { def } }): JsonSchema => {
    if (def.check === "min_length") return { [`min${unit}`]: def.minimum };
    if (def.check === "max_length") return { [`max${unit}`]: def.maximum };
    if (def.check === "number_format") return { type: "integer" };
    if (def.check !== "string_format") return {};
    return { pattern: def.pattern?.source, format: def.format === "datetime" ? "date-time" : undefined };
  });
  return Object.assign({}, ...limits);
}

function shapeOf(schema: z.core.$ZodType): JsonSchema {
  const { def, values } = (schema as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case "string":
    case "number":
    case "boolean":
    case "null":
      return { type: def.type, ...limitsOf(schema, "Length") };
    case "enum":
    case "literal":
      return valuesOf([...(values ?? [])]);
    case "array":
      return { type: "array", ...limitsOf(schema, "Items"), items: jsonSchemaOf(def.element) };
    case "record":
      return {
        type: "object",
        propertyNames: jsonSchemaOf(def.keyType),
        additionalProperties: jsonSchemaOf(def.valueType),
      };
    case "object": {
      const fields = Object.entries(def.shape);
      const required = fields
        .filter(([, field]) => !z.safeParse(field, undefined).success)
        .map(([name]) => name);
      return {
        type: "object",
        properties: Object.fromEntries(fields.map(([name, field]) => [name, jsonSchemaOf(field)])),
        required: required.length > 0 ? required : undefined,
        additionalProperties: def.catchall && def.catchall._zod.def.type !== "never" && {},
      };
    }
    case "union":
      return { anyOf: def.options.map(jsonSchemaOf) };
    case "nullable":
      return { anyOf: [jsonSchemaOf(def.innerType), { type: "null" }] };
    case "default":
    case "prefault":
      return { ...jsonSchemaOf(def.innerType), default: def.defaultValue };
    case "pipe":
      return jsonSchemaOf(def.in._zod.def.type === "transform" ? def.out : def.in);
    default:
      return "innerType" in def ? jsonSchemaOf(def.innerType) : {};
  }
}

/**
 * What a schema accepts, as JSON Schema. It knows only the kinds of schema that endpoints use, which makes it
 * a tenth of the size of zod's own converter. A test holds it to that converter's results.
 */
export function jsonSchemaOf(schema: z.core.$ZodType): JsonSchema {
  return { ...shapeOf(schema), ...z.globalRegistry.get(schema) };
}
