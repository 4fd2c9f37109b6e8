# Creates or deletes a private key on real Windows, for keys.js. The key cannot be exported.
# Creating one prints its public part as a Base64 blob: of CNG, or of the older API if it is
# given a provider of that API.
param([string] $Action, [string] $Kind, [string] $Name, [int] $Bits, [int] $Type, [string] $Provider)
$ErrorActionPreference = 'Stop'

if ($Provider) {
  $parameters = [Security.Cryptography.CspParameters]::new($Type, $Provider, $Name)
  $parameters.KeyNumber = 1
  $parameters.Flags = if ($Action -eq 'create') { 'UseNonExportableKey' } else { 'UseExistingKey' }
  $key = [Security.Cryptography.RSACryptoServiceProvider]::new($Bits, $parameters)
  $key.PersistKeyInCsp = $Action -eq 'create'
  [Convert]::ToBase64String($key.ExportCspBlob($false))
  $key.Dispose()
} elseif ($Action -eq 'create') {
  $algorithm = if ($Kind -eq 'RSA') { 'RSA' } else { 'ECDSA_' + $Kind.Replace('-', '') }
  $parameters = [Security.Cryptography.CngKeyCreationParameters]::new()
  $parameters.ExportPolicy = 'None'
  if ($Kind -eq 'RSA') {
    $length = [BitConverter]::GetBytes($Bits)
    $parameters.Parameters.Add([Security.Cryptography.CngProperty]::new('Length', $length, 'None'))
  }
  $algorithm = [Security.Cryptography.CngAlgorithm]::new($algorithm)
  $key = [Security.Cryptography.CngKey]::Create($algorithm, $Name, $parameters)
  [Convert]::ToBase64String($key.Export([Security.Cryptography.CngKeyBlobFormat]::GenericPublicBlob))
  $key.Dispose()
} else {
  [Security.Cryptography.CngKey]::Open($Name).Delete()
}
