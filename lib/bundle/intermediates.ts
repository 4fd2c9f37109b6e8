// Decides which intermediates may go into a CA bundle.
//
// curl, Python 3.13, Go and rustls take every certificate in a bundle for a trust anchor. They stop
// at an intermediate, and never see the constraints of the CAs above it. So an intermediate goes in
// only if those CAs forbid nothing that its own certificate allows. Leaving one out costs little:
// a server that sends its intermediates, as it should, is still verified up to the root.
import { now } from '../host/runtime';
import { canSignOthers } from '../policy/entry';
import { covers } from '../policy/purposes';
import { describe } from '../store/describe';
import { isInDate, isIssuedBy, withoutDuplicates } from '../x509/certificate';
import { readElement, tags } from '../x509/der';
import { extensionsIn, fieldsOf } from '../x509/fields';
import { namesAndKeyIdsOf, isSelfIssued, isSelfSigned } from '../x509/names-and-key-ids';
import { anyPurpose } from '../x509/oids';

// The encoded OIDs of extensions, from 2.5.29.
const basicConstraints = '551d13';
const nameConstraints = '551d1e';
const policyConstraints = '551d24';
const inhibitAnyPolicy = '551d36';
/**
 * The extensions that may be critical. The last four are key usage, subject alternative names,
 * certificate policies and extended key usage.
 */
const understood = [basicConstraints, nameConstraints, '551d0f', '551d11', '551d20', '551d25'];

interface Constraints {
  /** How many CAs may follow it in a path. */
  pathLength: number;
  limitsNames: boolean;
  /** It has policy constraints or a critical extension that we do not know, or it is malformed. */
  hasOthers: boolean;
}

function constraintsOf(der: Buffer): Constraints {
  const constraints = { pathLength: Infinity, limitsNames: false, hasOthers: false };
  try {
    for (const { oid, isCritical, value } of extensionsIn(fieldsOf(der))) {
      if (oid === basicConstraints) {
        const fields = readElement(value.content).children();
        const limit = fields.find(({ tag }) => tag === tags.integer)?.content;
        if (limit) constraints.pathLength = limit.readIntBE(0, limit.length);
      }
      constraints.limitsNames ||= oid === nameConstraints;
      constraints.hasOthers ||= oid === policyConstraints || oid === inhibitAnyPolicy;
      constraints.hasOthers ||= isCritical && !understood.includes(oid);
    }
  } catch {
    constraints.hasOthers = true;
  }
  return constraints;
}

/**
 * Whether `issuer` is a valid CA that allows all that `intermediate` could do as an anchor.
 * `casBelow` counts the CAs below `issuer`, down to and including `intermediate`.
 */
function allowsAllOf(intermediate: Buffer, issuer: Buffer, casBelow: number): boolean {
  const facts = describe(issuer);
  if (!facts || !canSignOthers(facts) || !isInDate(issuer, now())) return false;
  const { pathLength, limitsNames, hasOthers } = constraintsOf(issuer);
  const purposes = describe(intermediate)?.extensionPurposes ?? [anyPurpose];
  return (
    !limitsNames &&
    !hasOthers &&
    pathLength >= casBelow + constraintsOf(intermediate).pathLength &&
    purposes.every((purpose) => covers(facts.extensionPurposes, purpose))
  );
}

/** Whether some path leads from the intermediate to a root through CAs that do not constrain it. */
function hasUnconstrainedPath(intermediate: Buffer, bySubject: Map<string, Buffer[]>): boolean {
  // OpenSSL enforces an anchor's name constraints and path length, but not its policy constraints.
  if (constraintsOf(intermediate).hasOthers) return false;
  // For each CA that is reached, the number of CAs below it. The loop also visits those it adds.
  const reached = new Map([[intermediate, 0]]);
  for (const [child, below] of reached) {
    if (isSelfSigned(child)) return true;
    // A CA's rollover certificate does not count towards a path length.
    const casBelow = below + (isSelfIssued(child) ? 0 : 1);
    for (const issuer of bySubject.get(namesAndKeyIdsOf(child).issuerId) ?? []) {
      if (reached.has(issuer) || !isIssuedBy(child, issuer)) continue;
      if (allowsAllOf(intermediate, issuer, casBelow)) reached.set(issuer, casBelow);
    }
  }
  return false;
}

/** The roots among `certificates`, and the intermediates that are safe as anchors. */
export function safeAsAnchors(certificates: Buffer[], otherIssuers: Buffer[]): Buffer[] {
  const bySubject = new Map<string, Buffer[]>();
  for (const der of withoutDuplicates([...otherIssuers, ...certificates])) {
    const { subjectId } = namesAndKeyIdsOf(der);
    bySubject.set(subjectId, [...(bySubject.get(subjectId) ?? []), der]);
  }
  return certificates.filter((der) => isSelfSigned(der) || hasUnconstrainedPath(der, bySubject));
}
