// Where a TPM keeps its endorsement keys and their certificates, by the TCG's EK Credential Profile for TPM 2.0.

import { saipError } from '../../core/signing/error.js'
import type { EkType } from '../../system/attest/messages.js'
import {
  ALG,
  ATTRIBUTE,
  NIST_P256,
  type PublicArea,
  readPublicArea,
} from '../../system/attest/public-area.js'
import { join, sized, u16, u32 } from '../../system/marshal.js'
import { createFromTemplate, flushContext, readPublic } from './commands.js'
import type { Tpm } from './connection.js'
import { listHandles, readNv } from './nv.js'
import { asEndorser } from './passwords.js'

export interface Passwords {
  /** The default is `SAIP_TPM_OWNER_PASSWORD`. It is needed only if none but the owner may read a certificate. */
  tpmOwnerPassword?: string
  /** The default is `SAIP_TPM_ENDORSEMENT_PASSWORD`. As in tpm2-tools, it may start with `hex:` or `str:`. */
  tpmEndorsementPassword?: string
}

export interface EndorsementKey {
  handle: number
  area: PublicArea
}

export const RH_ENDORSEMENT = 0x4000000b

/** The NV indices of each kind of key. Only a chip that departs from the default template has the last two. */
const INDICES = {
  rsa: { certificate: 0x01c00002, nonce: 0x01c00003, template: 0x01c00004 },
  ecc: { certificate: 0x01c0000a, nonce: 0x01c0000b, template: 0x01c0000c },
}
const CHAIN_INDICES = [0x01c00100, 0x01c001ff] as const
const PERSISTENT_HANDLES = [0x81010000, 0x8101ffff] as const

/** The digest of the policy "knows the endorsement password". */
const POLICY = '837197674484b3f81a90cc8d46a5d724fd52d76e06520b64f2a1da1b331469aa'

export const readCertificate = (tpm: Tpm, type: EkType, options: Passwords): Promise<Buffer | undefined> =>
  readNv(tpm, INDICES[type].certificate, options)

/** The intermediate certificates, which may run on from one index into the next. */
export const readChain = async (tpm: Tpm, options: Passwords): Promise<Buffer> => {
  const pieces: Buffer[] = []
  for (const index of await listHandles(tpm, ...CHAIN_INDICES))
    pieces.push((await readNv(tpm, index, options)) ?? Buffer.alloc(0))
  return join(...pieces)
}

/** The `unique` of a template: the nonce, and zeros for the rest. */
const uniqueFor = (type: EkType, nonce: Buffer = Buffer.alloc(0)): Buffer => {
  const padded = (length: number): Buffer => sized(Buffer.concat([nonce], length))
  return type === 'rsa' ? padded(256) : join(padded(32), sized(Buffer.alloc(32)))
}

/** Templates L-1 and L-2. */
const defaultTemplate = (type: EkType): Buffer => {
  const { fixedTPM, fixedParent, sensitiveDataOrigin, adminWithPolicy, restricted, decrypt } = ATTRIBUTE
  return join(
    u16(type === 'rsa' ? ALG.RSA : ALG.ECC),
    u16(ALG.SHA256),
    u32(fixedTPM | fixedParent | sensitiveDataOrigin | adminWithPolicy | restricted | decrypt),
    sized(Buffer.from(POLICY, 'hex')),
    ...[ALG.AES, 128, ALG.CFB, ALG.NULL].map(u16),
    type === 'rsa' ? join(u16(2048), u32(0)) : join(u16(NIST_P256), u16(ALG.NULL)),
    uniqueFor(type),
  )
}

const readTemplate = async (tpm: Tpm, type: EkType, options: Passwords): Promise<Buffer> => {
  const template = (await readNv(tpm, INDICES[type].template, options)) ?? defaultTemplate(type)
  const nonce = await readNv(tpm, INDICES[type].nonce, options)
  if (!nonce) return template
  const damaged = () => saipError('SAIP_TPM', "The TPM's template for its endorsement key is damaged")
  const { head } = readPublicArea(template, damaged)
  if (!head) throw damaged()
  return join(head, uniqueFor(type, nonce))
}

/** Runs `action` with the endorsement key whose public half is `wanted`. One that is not persisted is made for that long. */
export const withEndorsementKey = async <T>(
  tpm: Tpm,
  wanted: { type: EkType; unique: Buffer },
  options: Passwords,
  action: (key: EndorsementKey) => Promise<T>,
): Promise<T> => {
  for (const handle of await listHandles(tpm, ...PERSISTENT_HANDLES)) {
    const area = await readPublic(tpm, handle)
    if (area.unique?.equals(wanted.unique)) return action({ handle, area })
  }
  const template = await readTemplate(tpm, wanted.type, options)
  const handle = await asEndorser(options, (secret) =>
    createFromTemplate(tpm, RH_ENDORSEMENT, secret, template),
  )
  try {
    const area = await readPublic(tpm, handle)
    if (area.unique?.equals(wanted.unique)) return await action({ handle, area })
    throw saipError(
      'SAIP_ATTEST_CERTIFICATE',
      `The certificate is another TPM's: its key is not this TPM's ${wanted.type.toUpperCase()} endorsement key. Use this chip's own certificate. If its endorsement seed was changed, it has none`,
    )
  } finally {
    // If even this fails the TPM is gone or reset, and the slot with it.
    await flushContext(tpm, handle).catch(() => {})
  }
}
