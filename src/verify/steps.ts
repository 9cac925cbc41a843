const STEP_NAMES = [
  'there is a SAIP header',
  'the header and the request are well formed',
  'the signed time is near to now',
  'the request is meant for this receiver',
  'DNS answers',
  'the id has a good record',
  'the delegation holds',
  'the signatures verify',
  "the MAC is the record's",
  'the body is the signed one',
  "the intent is the record's",
  'the nonce is new',
  'the source network fits',
  'no sanction stands in the way',
]

/** A failed step of docs/protocol.md, for a person. */
export const showStep = (step: number): string =>
  `${step} of ${STEP_NAMES.length} failed: ${STEP_NAMES[step - 1]}`
