import { isAlias, isScalar, parseDocument, visit, type Scalar } from 'yaml';
import { HeraldError } from '../../runtime/errors.ts';
import { readTextFile } from '../../text/decode.ts';
import { isJsonObject, type Json, type JsonObject } from '../../text/json.ts';
import { MAX_CONFIG_BYTES } from '../encoding.ts';
import { Problems, problemsError } from '../problems.ts';
import { parseYaml } from '../yaml-syntax.ts';

// PyYAML's YAML 1.1, which differs from the `yaml` package's: `y`, `1e3` and `08` are text.
const NULL = /^(~|null|Null|NULL|)$/;
const TRUE = /^(yes|Yes|YES|true|True|TRUE|on|On|ON)$/;
const FALSE = /^(no|No|NO|false|False|FALSE|off|Off|OFF)$/;
const FLOAT = /^([-+]?\d[\d_]*\.[\d_]*|\.\d[\d_]*)([eE][-+]\d+)?$/;
const INTEGER = /^\+?(0b[01_]+|0[0-7_]+|0|[1-9][\d_]*|0x[\da-fA-F_]+)$|^-[1-9]\d*$/;

export interface SynapseFile {
  values: JsonObject;
  /** `user_consent.version` as it is spelt in the file. */
  writtenVersion: string | undefined;
}

/** One of Synapse's files, read as Synapse reads it. Like Synapse, ignores one that holds no keys. */
export function readSynapseFile(path: string): SynapseFile {
  const text = readTextFile(path, { maxBytes: MAX_CONFIG_BYTES });
  const problems = new Problems(path);
  if (!parseYaml(text, problems)) throw problemsError(problems.list());

  const document = parseDocument(text, { schema: 'failsafe', merge: true, uniqueKeys: false });
  const named = document.getIn(['user_consent', 'version'], true);
  const version = isAlias(named) ? named.resolve(document) : named;
  visit(document, {
    Scalar(role, node) {
      if (role !== 'key' && node.type === 'PLAIN' && !node.tag)
        node.value = asPyYamlReads(node, node === version);
    },
  });
  try {
    const values = JSON.parse(JSON.stringify(document.toJS())) as Json;
    const writtenVersion = isScalar(version) ? version.source : undefined;
    return { values: isJsonObject(values) ? values : {}, writtenVersion };
  } catch {
    throw new HeraldError(`${path} has an alias that is undefined, circular or used too often. Simplify it.`);
  }
}

function asPyYamlReads({ source = '' }: Scalar, isVersion: boolean): Json {
  if (NULL.test(source)) return null;
  if (TRUE.test(source) || FALSE.test(source)) return TRUE.test(source);
  const digits = source.replace(/^\+|_/g, '');
  if (INTEGER.test(source)) {
    const integer = BigInt(digits.replace(/^0(?=\d)/, '0o'));
    return Number.isSafeInteger(Number(integer)) ? Number(integer) : String(integer);
  }
  if (!FLOAT.test(source)) return source;
  // Synapse takes Python's str() of the number: 1.10 becomes 1.1, and 1.0 stays.
  const number = Number(digits);
  return isVersion || Number.isInteger(number) ? String(number).replace(/^-?\d+$/, '$&.0') : number;
}
