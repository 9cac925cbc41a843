/**
 * A review block made by the profile's rules and not by the code under test, with no last newline.
 * `stance: null` leaves the stance out, `bind: false` gives the draft's own block, and `more` are further lines.
 */
export const reviewBlock = (who, of, { stance = 'accept', bind = true, more = [] } = {}) =>
  [
    `Reviewed-By: ${who.handle}`,
    stance && `Review-Stance: ${stance}`,
    `Review-Of: ${of}`,
    ...more,
    `Identity-Signature: ${who.signature(Buffer.from(of.split(':')[1], 'hex'))}`,
    `Identity-Key-Id: ${who.did}`,
    bind &&
      `Review-Binding: ${who.signature(`saip-review-v1;by=${who.handle};stance=${stance ?? ''};of=${of}`)}`,
  ]
    .filter(Boolean)
    .join('\n')
